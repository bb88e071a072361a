"""A robot's motion as trainers read it, for one take or a folder of them."""
