"""The built-in adapters. They use only the names in `bidlens.__all__`, as anyone's adapter does."""
