//! What `Config::parse` refuses, and what it says.

use microkit_futex_abi::{ClientSet, Config, Key, MAX_CLIENTS, Parking, VERSION};
use zerocopy::IntoBytes;

use crate::systems::open;

fn complaint(damage: impl FnOnce(&mut Config)) -> &'static str {
    let mut config = open(3);
    damage(&mut config);
    Config::parse(config.as_bytes()).err().unwrap_or("accepted")
}

#[test]
fn a_blob_cut_at_any_length_is_called_truncated() {
    let config = open(3);
    let blob = config.as_bytes();
    assert!(Config::parse(blob).is_ok());
    for length in 0..blob.len() {
        assert!(Config::parse(&blob[..length]).err().unwrap().contains("truncated"), "{length}");
    }
}

#[test]
fn another_version_is_named_as_such_whatever_its_length() {
    for version in [0, VERSION + 1, VERSION << 24] {
        let config = Config { version, ..open(3) };
        for length in [12, size_of::<Config>()] {
            let complaint = Config::parse(&config.as_bytes()[..length]).err().unwrap();
            assert!(complaint.contains("another version"));
        }
    }
}

#[test]
fn some_other_file_is_not_taken_for_a_configuration() {
    assert!(complaint(|config| config.magic[7] ^= 1).contains("not written by"));
}

#[test]
fn each_kind_of_inconsistency_is_called_damage() {
    let damages: &[fn(&mut Config)] = &[
        |config| *config = open(MAX_CLIENTS as u8 + 1),
        |config| config.client_count = 4,
        |config| config.client_count = 64 + 3,
        |config| config.region_count = 2,
        |config| config.region_count = 4,
        |config| config.region_count = 65,
        |config| config.server_priority = config.clients[2].priority_limit,
        |config| config.clients[2].mailbox = 0,
        |config| config.clients[2].mailbox += 8,
        |config| config.clients[2].peers.0 |= 1 << 3,
        |config| config.clients[2].supervises.0 |= 1 << 3,
        |config| (config.clients[2].peers.0, config.clients[2].supervises.0) = (0b011, 0),
        |config| config.clients[2].priority_limit = config.clients[2].priority - 1,
        |config| config.clients[2].async_slots += 1,
        |config| config.clients[2].parking = zerocopy::transmute!(3_u8),
        |config| (config.clients[2].parking, config.clients[2].has_tcb) = (Parking::SUSPENSION, 0),
        |config| config.regions[2].address = 0,
        |config| config.regions[2].address += 8,
        |config| config.regions[2].address = 0_u64.wrapping_sub(4096),
        |config| config.regions[2].size = 0,
        |config| config.regions[2].size += 8,
        |config| config.regions[2].size = Key::MAX_REGION_SIZE + 4096,
        |config| config.regions[2].clients.0 |= 1 << 3,
        |config| config.regions[2].clients = ClientSet(1),
        |config| config.regions[63].clients = ClientSet(1),
        |config| config.regions[63].writers = ClientSet(1),
    ];
    for (number, damage) in damages.iter().enumerate() {
        assert!(complaint(damage).contains("damaged"), "damage {number}: {}", complaint(damage));
    }
}
