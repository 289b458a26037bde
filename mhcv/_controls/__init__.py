"""The control variates, one method a module."""
