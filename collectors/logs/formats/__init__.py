"""One module for each log format, or family of them. Importing a module registers its formats."""
