//! Pairs devices along a binary tree, so that n of them need ⌈log₂ n⌉ rounds of copies.

/// Returns the pairs of places of each round of a sum. They are 1, 2, 4 and so on apart.
pub(super) fn rounds(count: usize) -> Vec<Vec<[usize; 2]>> {
    let distances = (0..).map(|level| 1 << level).take_while(|&distance| distance < count);
    let round = |distance: usize| {
        (0..count - distance).step_by(2 * distance).map(|near| [near, near + distance]).collect()
    };
    distances.map(round).collect()
}
