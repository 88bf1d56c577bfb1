"""Opening files: each kind of file is told by its content, and gives up its rows of cells."""
