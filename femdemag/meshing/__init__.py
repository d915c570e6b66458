"""Mesh generation. Gmsh runs only here, and only in a child process."""
