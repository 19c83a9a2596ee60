// The ring 1/2 < r < 1, with cells of fourth order.    gmsh -2 annulus.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};  Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Curve("inner") = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
Physical Curve("outer") = {1};
Physical Surface("ring") = {3};
Mesh.MeshSizeMax = 0.3;
Mesh.ElementOrder = 4;
