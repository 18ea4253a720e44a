"""Projects of the Standard Import Tool, as libcbm reads them."""
