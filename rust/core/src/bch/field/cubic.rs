//! Cubics by linear algebra: y^4 + p y^2 + q y is linear over GF(2), and its kernel is 0 and
//! the roots of y^3 + p y + q.

/// Two independent vectors that the map with these first `bits` images sends to 0, if any.
#[inline(always)]
pub(super) fn kernel(images: &[u64; 64], bits: usize) -> Option<[u64; 2]> {
    match bits {
        0..=24 => narrow::<24>(images, bits),
        25..=32 => narrow::<32>(images, bits),
        _ => wide(images, bits),
    }
}

/// Elimination with each image and the vector that gives it in one word. Every step treats
/// whole groups of columns alike, which makes it a few vector instructions.
#[inline(always)]
fn narrow<const WIDTH: usize>(images: &[u64; 64], bits: usize) -> Option<[u64; 2]> {
    let mut columns = [0; WIDTH];
    for (bit, column) in columns.iter_mut().enumerate() {
        *column = images[bit] | 1 << (32 + bit);
    }
    let mut first = None;
    for step in 0..bits {
        let pivot = columns[step];
        if pivot as u32 == 0 {
            match first {
                Some(first) => return Some([first, pivot >> 32]),
                None => first = Some(pivot >> 32),
            }
            continue;
        }
        let lowest = pivot & pivot.wrapping_neg();
        for column in &mut columns {
            *column ^= if *column & lowest == 0 { 0 } else { pivot };
        }
    }
    None
}

#[inline(always)]
fn wide(images: &[u64; 64], bits: usize) -> Option<[u64; 2]> {
    let mut images = *images;
    let mut sources: [u64; 64] = std::array::from_fn(|bit| 1 << bit);
    for step in 0..bits {
        let (pivot, source) = (images[step], sources[step]);
        let lowest = pivot & pivot.wrapping_neg();
        for later in step + 1..bits {
            let hit = if images[later] & lowest == 0 { 0 } else { u64::MAX };
            images[later] ^= pivot & hit;
            sources[later] ^= source & hit;
        }
    }
    let mut kernel = (0..bits).filter(|&bit| images[bit] == 0).map(|bit| sources[bit]);
    Some([kernel.next()?, kernel.next()?])
}
