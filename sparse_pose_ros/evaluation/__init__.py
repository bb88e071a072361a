"""All that measures accuracy or speed. Only the commands and training import it."""
