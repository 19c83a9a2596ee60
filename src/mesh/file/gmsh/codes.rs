//! Gmsh's numbers for the types of element.

use crate::mesh::Shape;
use crate::mesh::file::element::ElementType;

struct Family {
    linear: ElementType,
    /// The codes from order 1 up.
    complete: &'static [i64],
    /// Those with nodes on the edges only, from order 2 up; 0 where that is the complete element.
    incomplete: &'static [i64],
}

const FAMILIES: [Family; 8] = [
    Family { linear: ElementType::linear(0, Shape::Simplex, 1), complete: &[15], incomplete: &[] },
    Family {
        linear: ElementType::linear(1, Shape::Simplex, 2),
        complete: &[1, 8, 26, 27, 28, 62, 63, 64, 65, 66],
        incomplete: &[],
    },
    Family {
        linear: ElementType::linear(2, Shape::Simplex, 3),
        complete: &[2, 9, 21, 23, 25, 42, 43, 44, 45, 46],
        incomplete: &[0, 20, 22, 24, 52, 53, 54, 55, 56],
    },
    Family {
        linear: ElementType::linear(2, Shape::Polygon, 4),
        complete: &[3, 10, 36, 37, 38, 47, 48, 49, 50, 51],
        incomplete: &[16, 39, 40, 41, 57, 58, 59, 60, 61],
    },
    Family {
        linear: ElementType::linear(3, Shape::Simplex, 4),
        complete: &[4, 11, 29, 30, 31, 71, 72, 73, 74, 75],
        incomplete: &[0, 137, 32, 33, 79, 80, 81, 82, 83],
    },
    Family {
        linear: ElementType::linear(3, Shape::Hexahedron, 8),
        complete: &[5, 12, 92, 93, 94, 95, 96, 97, 98],
        incomplete: &[17, 99, 100, 101, 102, 103, 104, 105],
    },
    Family {
        linear: ElementType::linear(3, Shape::Prism, 6),
        complete: &[6, 13, 90, 91, 106, 107, 108, 109, 110],
        incomplete: &[18, 111, 112, 113, 114, 115, 116, 117],
    },
    Family {
        linear: ElementType::linear(3, Shape::Pyramid, 5),
        complete: &[7, 14, 118, 119, 120, 121, 122, 123, 124],
        incomplete: &[19, 125, 126, 127, 128, 129, 130, 131],
    },
];

/// The code of the complete element with this many corners.
pub(crate) fn code(dimension: usize, corners: usize, order: usize) -> i64 {
    let family =
        FAMILIES.iter().find(|family| family.linear.dimension == dimension && family.linear.corners == corners);
    family.map_or(0, |family| family.complete[(order - 1).min(family.complete.len() - 1)])
}

pub(super) fn element_type(code: i64) -> Option<ElementType> {
    let place = |codes: &[i64]| codes.iter().position(|&known| known == code && code != 0);
    FAMILIES.iter().find_map(|&Family { linear, complete, incomplete }| {
        let complete = place(complete).map(|place| ElementType { order: place + 1, ..linear });
        complete
            .or_else(|| place(incomplete).map(|place| ElementType { order: place + 2, is_complete: false, ..linear }))
    })
}
