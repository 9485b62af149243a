use std::collections::BTreeSet;

use super::*;
use crate::cpu::{Backend, dispatch};
use crate::random::mix;

fn two_degrees(n_items: u64, n_bins: usize, low: usize, high: usize) -> Graph {
    let blocks = n_items.div_ceil(n_bins as u64);
    Graph::computed(n_items, n_bins, &[(low, blocks / 2), (high, blocks - blocks / 2)], 7).unwrap()
}

#[test]
fn every_slot_of_every_bin_has_one_position_and_no_edge_repeats() {
    let (graph, mut room) = (two_degrees(23 * 34, 23, 2, 17), NO_EDGES);
    let mut all = BTreeSet::new();
    for position in 0..graph.n_items() {
        let edges = graph.edges(position, &mut room);
        assert_eq!(BTreeSet::from_iter(edges.iter().map(|edge| edge.bin)).len(), edges.len());
        assert!(edges.iter().all(|edge| all.insert((edge.bin, edge.label))));
    }
    assert!(
        all.into_iter().eq((0..23).flat_map(|bin| (1..=17 * 19).map(move |label| (bin, label))))
    );
}

#[test]
fn both_directions_and_the_vector_path_agree_at_every_size() {
    let sizes =
        [(1000, 64), (1 << 32, 600), (1 << 48, 67), ((1 << 48) - 1, 999_983), (1 << 62, 1021)];
    for (n_items, n_bins) in sizes {
        let graph = two_degrees(n_items, n_bins, 2, 64);
        for (class, seed) in graph.classes().iter().flat_map(|c| (0..20).map(move |seed| (c, seed)))
        {
            let Range { start, end } = class.positions;
            let mut positions: [u64; LANES] =
                std::array::from_fn(|i| start + mix(seed * 16 + i as u64) % (end - start));
            let block_start = positions[0] - positions[0] % n_bins as u64;
            positions[..4].copy_from_slice(&[
                start,
                end - 1,
                block_start,
                block_start.max(start + 1) - 1,
            ]);
            for backend in Backend::available() {
                let mut batch = Batch::new();
                let bins = dispatch!(backend, |cpu| graph
                    .bins(&positions, class.degree, &mut batch)
                    .to_vec());
                for (lane, position) in positions.into_iter().enumerate() {
                    let (mut room, mut other_room) = (NO_EDGES, NO_EDGES);
                    let edges = graph.edges(position, &mut room);
                    assert!(
                        edges.iter().map(|edge| edge.bin).eq(bins.iter().map(|bins| bins[lane]))
                    );
                    let edge = edges[lane % edges.len()];
                    assert_eq!(graph.at(edge, &mut other_room), Some((position, edges)));
                }
            }
        }
    }
}

#[test]
fn the_permutation_is_one_at_every_size() {
    for n_items in (1..70).chain([1000, 1024, 1025]) {
        let graph = Graph::computed(n_items, 1, &[(1, n_items)], n_items).unwrap();
        let mut values = Vec::from_iter(0..n_items);
        graph.to_positions(&mut values);
        assert!(BTreeSet::from_iter(values.clone()).into_iter().eq(0..n_items));
        graph.to_items(&mut values);
        assert!(values.into_iter().eq(0..n_items));
    }
}
