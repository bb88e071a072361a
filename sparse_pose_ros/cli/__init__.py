"""The `sparse-pose` command, one module per subcommand."""
