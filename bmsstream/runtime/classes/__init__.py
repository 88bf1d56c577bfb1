"""The Python side of the kernel: its entries, the classes that check what users give, and saved states."""
