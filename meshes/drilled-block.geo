// A block with a bore, with cells of second order that follow it.    gmsh -3 drilled-block.geo
SetFactory("OpenCASCADE");
Box(1) = {-0.5, -0.5, 0, 1, 1, 0.5};
Cylinder(2) = {0, 0, 0, 0, 0, 0.5, 0.125};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
bore() = Surface In BoundingBox{-0.2, -0.2, -1, 0.2, 0.2, 1};
ends() = Surface In BoundingBox{-1, -1, -0.1, 1, 1, 0.1};
ends() += Surface In BoundingBox{-1, -1, 0.4, 1, 1, 0.6};
sides() = Surface{:};
sides() -= {bore(), ends()};
Physical Surface("bore") = bore();
Physical Surface("ends") = ends();
Physical Surface("sides") = sides();
Physical Volume("block") = {3};
Mesh.MeshSizeMax = 0.5;
Mesh.MeshSizeFromCurvature = 12;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
