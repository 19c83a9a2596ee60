//! Tests of the whole product, through workflows and the command line. They are one program, which links once.

mod adaptivity;
mod bad_input;
mod bounds;
mod command_line;
mod corpus;
mod curved;
mod files;
mod fourth_order;
mod full_size;
mod goals;
mod hard_data;
mod inner_faces;
mod joined_bounds;
mod joints;
mod manual;
mod measured;
mod methods;
mod observables;
mod resume;
mod shipped;
mod solvers;
mod support;
mod time;
mod two_point;
mod upgrade;
