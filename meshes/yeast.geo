// A synthetic budding yeast cell, in micrometres: the cortical endoplasmic reticulum of the mother and of the bud are
// shells, joined by a tube in the neck. The bleached tip of the bud is cut away.    gmsh -3 yeast.geo
SetFactory("OpenCASCADE");
thickness = 0.25;
mother = 2.5;  bud = 1.6;  neck = 0.6;    // outer radii
gap = 0.8;                                // the length of the neck
left = -Sqrt(mother^2 - neck^2);  right = gap + Sqrt(bud^2 - neck^2);

Sphere(1) = {left, 0, 0, mother};  Sphere(2) = {left, 0, 0, mother - thickness};
Sphere(3) = {right, 0, 0, bud};    Sphere(4) = {right, 0, 0, bud - thickness};
Cylinder(5) = {left, 0, 0, right - left, 0, 0, neck - thickness};
Cylinder(6) = {0, 0, 0, gap, 0, 0, neck};
Box(7) = {right + 0.75 * bud, -5, -5, 5, 10, 10};
Box(8) = {0, -5, -5, gap, 10, 10};
BooleanDifference(11) = {Volume{1}; Delete;}{Volume{2, 5, 8};};
BooleanDifference(12) = {Volume{6}; Delete;}{Volume{5};};
BooleanDifference(13) = {Volume{3}; Delete;}{Volume{4, 5, 7, 8};};
Recursive Delete {Volume{2, 4, 5, 7, 8};}
BooleanFragments{Volume{11, 12, 13}; Delete;}{}

e = 1e-3;
Physical Volume("mother") = {11};
Physical Volume("neck") = {12};
Physical Volume("bud") = {13};
Physical Surface("bleached") = Surface In BoundingBox{right + 0.75 * bud - e, -5, -5, right + 0.75 * bud + e, 5, 5};

Field[1] = MathEval;
Field[1].F = "0.15 + 0.14 * tanh(abs(x - 0.4) / 1.5)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
