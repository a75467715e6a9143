"""The methods. Each is a module or package named after its option value, with a `METHOD`."""
