// A quarter of a slab of insulation that an iron bar pierces, in metres. Mesh it with: gmsh -3 iron-bar.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.5, 0.5, 0.2};
Box(2) = {0, 0, 0, 0.05, 0.025, 0.6};
BooleanFragments{Volume{1, 2}; Delete;}{}
e = 1e-6;
bar() = Volume In BoundingBox{-e, -e, -e, 0.05 + e, 0.025 + e, 0.6 + e};
slab() = Volume{:};
slab() -= bar();
outside() = Surface In BoundingBox{-e, -e, -e, 1, 1, e};
mirrors() = Surface In BoundingBox{-e, -e, -e, e, 1, 1};
mirrors() += Surface In BoundingBox{-e, -e, -e, 1, e, 1};
edges() = Surface In BoundingBox{0.5 - e, -e, -e, 1, 1, 1};
edges() += Surface In BoundingBox{-e, 0.5 - e, -e, 1, 1, 1};
inside() = Abs(CombinedBoundary{Volume{:};});
inside() -= {outside(), mirrors(), edges()};
Physical Volume("iron") = bar();
Physical Volume("insulation") = slab();
Physical Surface("outside") = outside();
Physical Surface("inside") = inside();
Physical Surface("closed") = {mirrors(), edges()};
MeshSize{:} = 0.2;
MeshSize{PointsOf{Volume{bar()};}} = 0.05;
