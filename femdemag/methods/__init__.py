"""The methods, a file each. Each turns the charges of M into the potential at the nodes."""
