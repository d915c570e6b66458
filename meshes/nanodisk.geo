// A disk 100 nm wide and 10 nm thick, in nm: load it with unit "nm".
SetFactory("OpenCASCADE");

radius = 50;
thickness = 10;

Cylinder(1) = {0, 0, -thickness / 2, 0, 0, thickness, radius};
Physical Volume("disk", 1) = {1};

// Below the exchange length of permalloy, which is about 5.7 nm.
Mesh.MeshSizeMax = 4;
