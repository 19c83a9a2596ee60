// An eighth of the shell 1/2 < r < 1, with cells of second order.    gmsh -3 shell.geo
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1, 0, Pi/2, Pi/2};
Sphere(2) = {0, 0, 0, 0.5, 0, Pi/2, Pi/2};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
inner() = Surface In BoundingBox{-0.1, -0.1, -0.1, 0.6, 0.6, 0.6};
cuts() = Surface In BoundingBox{-0.1, -0.1, -0.1, 0.1, 2, 2};
cuts() += Surface In BoundingBox{-0.1, -0.1, -0.1, 2, 0.1, 2};
cuts() += Surface In BoundingBox{-0.1, -0.1, -0.1, 2, 2, 0.1};
outer() = Surface{:};
outer() -= {inner(), cuts()};
Physical Surface("inner") = inner();
Physical Surface("outer") = outer();
Physical Surface("cuts") = cuts();
Physical Volume("shell") = {3};
Mesh.MeshSizeMax = 0.4;
Mesh.ElementOrder = 2;
