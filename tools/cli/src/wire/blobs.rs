//! The contents of the prefilled regions: the server's configuration and each client's setup.

use microkit_futex_abi::config::{ClientConfig, RegionConfig};
use microkit_futex_abi::setup::{Mapping, name_hash};
use microkit_futex_abi::{Config, Extension, NAME_LENGTH, OwnerId, PAGE_SIZE, Setup, VERSION};
use zerocopy::{FromZeros, IntoBytes};

use super::clients::{Client, short_name};
use super::extension::{extension, setup_extension};
use super::plan::Plan;
use super::{Error, reschedulers};

const _: () =
    assert!(cfg!(target_endian = "little"), "the blobs are written as they lie in memory");

fn path_start(plan: &Plan, folder: &str) -> String {
    match plan.server.number {
        None => format!("{folder}/"),
        Some(number) => format!("{folder}/server-{number}-"),
    }
}

pub fn config_path(plan: &Plan, folder: &str) -> String {
    format!("{}config.bin", path_start(plan, folder))
}

/// By number, since a PD's name need not be fit for a file.
pub fn setup_path(plan: &Plan, folder: &str, client: &Client) -> String {
    format!("{}setup-{}.bin", path_start(plan, folder), client.id.number())
}

pub fn files(plan: &Plan, folder: &str) -> Result<Vec<(String, Vec<u8>)>, Error> {
    let config = config_blob(plan);
    // Better here than at boot, where a release kernel prints nothing.
    let aligned: Vec<u64> = config.as_chunks().0.iter().map(|&it| u64::from_le_bytes(it)).collect();
    Extension::parse(aligned.as_bytes()).map_err(|cause| {
        Error::new(None, format!("the server would refuse this: {cause}"), "report this as a bug")
    })?;
    let mut files = vec![(config_path(plan, folder), config)];
    for (client, party) in plan.clients.iter().zip(&plan.calls.parties) {
        let setup =
            [setup(plan, client).as_bytes(), setup_extension(plan, party).as_bytes()].concat();
        files.push((setup_path(plan, folder, client), whole_pages(&setup)));
    }
    files.extend(plan.added_counter().and_then(|counter| counter.file(folder)));
    Ok(files)
}

pub fn config_blob(plan: &Plan) -> Vec<u8> {
    let config = config(plan);
    match extension(plan) {
        None => whole_pages(config.as_bytes()),
        Some(extension) => {
            let config = Config { version: microkit_futex_abi::extension::VERSION, ..config };
            whole_pages(&[config.as_bytes(), extension.as_bytes()].concat())
        }
    }
}

/// The Microkit tool fails on a region that has more pages than its prefill file.
fn whole_pages(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(bytes.len().next_multiple_of(PAGE_SIZE), 0);
    bytes
}

fn config(plan: &Plan) -> Config {
    let mut config = Config {
        magic: Config::MAGIC,
        version: VERSION,
        client_count: plan.clients.len() as u8,
        region_count: plan.regions.len() as u8,
        has_timer: plan.timer.is_some().into(),
        server_priority: plan.server.priority,
        ..Config::new_zeroed()
    };
    for client in &plan.clients {
        config.clients[client.id.index()] = ClientConfig {
            mailbox: client.server_address,
            peers: plan.peers(client),
            supervises: client.supervises,
            priority: client.pd.priority,
            priority_limit: client.priority_limit,
            parking: client.parking,
            has_tcb: client.has_tcb.into(),
            remote: plan.can_run_off(client, plan.server.cpu).into(),
            async_slots: client.async_slots,
            name: padded(client.pd.name),
            ..ClientConfig::new_zeroed()
        };
        if let Some((membership, _)) = client.group {
            let member = &mut config.clients[client.id.index()];
            member.rota = membership.rota;
            member.hints = membership.server_address;
            member.slice_microseconds = membership.slice;
            member.extension_microseconds = membership.extension;
        }
    }
    for callee in plan.calls.outsiders() {
        config.clients[callee.id.index()] = ClientConfig {
            priority: callee.pd.priority,
            priority_limit: callee.pd.priority,
            has_tcb: 1,
            name: padded(callee.pd.name),
            ..ClientConfig::new_zeroed()
        };
    }
    for party in plan.calls.controlled() {
        if let Some(channel) = reschedulers::channel_for(plan, party.id) {
            config.clients[party.id.index()].set_rescheduler(channel);
        }
    }
    for (number, region) in plan.regions.iter().enumerate() {
        config.unmapped_regions |= u64::from(region.unmapped) << number;
        config.regions[number] = RegionConfig {
            address: region.server_address,
            size: region.size,
            clients: plan.clients_where(|client| client.pd.maps_region(region.name)),
            writers: plan.clients_where(|client| {
                client.pd.maps.iter().any(|map| map.region == region.name && map.writable)
            }),
        };
    }
    config
}

fn setup(plan: &Plan, client: &Client) -> Setup {
    let peers = plan.peers(client);
    let mappings = mappings(plan, client);
    let mut setup = Setup {
        first_owner: OwnerId::first(client.id),
        channel: client.channel,
        parking: client.parking,
        async_slots: client.async_slots,
        mapping_count: mappings.len() as u8,
        peers,
        parallel_peers: plan.clients_where(|other| {
            let apart =
                plan.can_run_off(other, client.pd.cpu) || plan.can_run_off(client, other.pd.cpu);
            apart && other.id != client.id && peers.contains(other.id)
        }),
        hints: client.group.map_or(0, |(_, address)| address),
        ..Setup::new_zeroed()
    };
    setup.mappings[..mappings.len()].clone_from_slice(&mappings);
    for peer in peers {
        setup.names[peer.index()] = padded(plan.clients[peer.index()].pd.name);
    }
    setup
}

fn mappings(plan: &Plan, client: &Client) -> Vec<Mapping> {
    let mut mappings = Vec::new();
    for (number, region) in plan.regions.iter().enumerate() {
        let counters = client.counters.iter().find(|&&(region, _)| region == number);
        let maps = client.pd.maps.iter().filter(|map| map.region == region.name);
        mappings.extend(maps.map(|map| Mapping {
            address: map.address,
            size: region.size,
            counters: counters.map_or(0, |&(_, address)| address),
            name_hash: name_hash(region.name),
            region: number as u8,
            writable: map.writable.into(),
            ..Mapping::new_zeroed()
        }));
    }
    mappings.sort_by_key(|mapping| (mapping.region, mapping.writable == 0));
    mappings
}

fn padded(name: &str) -> [u8; NAME_LENGTH] {
    let (name, mut bytes) = (short_name(name), [0; NAME_LENGTH]);
    bytes[..name.len()].copy_from_slice(name.as_bytes());
    bytes
}
