"""Robots from URDF files: the file, its tree of bodies, and their dynamics."""
