//! The groups of equals whose time slices the server runs.

use microkit_futex_abi::ClientSet;

use super::addresses::{AddressSpace, make_room};
use super::system::{PAGE, Pd, System};
use super::{Error, Settings, TimeSlice};

/// A client's part in a group.
#[derive(Clone, Copy)]
pub struct Membership {
    /// Which `--time-slice` option made the group.
    pub group: usize,
    pub slice: u32,
    pub extension: u32,
    /// The members on its core.
    pub rota: ClientSet,
    /// Where the server maps the group's page of hints.
    pub server_address: u64,
}

/// The membership of each of `clients`, which are in order of number.
pub fn choose(
    system: &System,
    settings: &Settings,
    clients: &[&Pd],
    server_space: &mut AddressSpace,
) -> Result<Vec<Option<Membership>>, Error> {
    let mut memberships = vec![None; clients.len()];
    for (group, TimeSlice { members, slice, extension }) in
        settings.options.time_slices.iter().enumerate()
    {
        let is_member = |pd: &Pd| members.iter().any(|pattern| pattern.matches(pd.name));
        let members: Vec<_> =
            clients.iter().copied().enumerate().filter(|(_, pd)| is_member(pd)).collect();
        let Some(&(_, first)) = members.first() else { continue };
        let server_address = server_space
            .take(PAGE)
            .ok_or_else(|| first.error("the server has no free addresses", make_room()))?;

        for &(number, pd) in &members {
            check_member(settings, pd, first)?;
            let is_outsider =
                |other: &&Pd| !members.iter().any(|(_, member)| member.name == other.name);
            system
                .pds
                .iter()
                .filter(is_outsider)
                .try_for_each(|other| check_outsider(other, pd))?;
            let on_its_core = members.iter().filter(|(_, other)| other.cpu == pd.cpu);
            let rota = ClientSet(on_its_core.map(|(number, _)| 1 << number).sum());
            let membership =
                Membership { group, slice: *slice, extension: *extension, rota, server_address };
            if memberships[number].replace(membership).is_some() {
                return Err(pd.error(
                    format!("`{}` is in two time-slice groups", pd.name),
                    "keep it in one",
                ));
            }
        }
    }
    Ok(memberships)
}

fn check_member(settings: &Settings, pd: &Pd, first: &Pd) -> Result<(), Error> {
    let name = pd.name;
    let (cause, fix) = if !settings.has_timer() {
        (format!("the time slices of `{name}` need a timer"), "add --timer or --add-timer")
    } else if pd.priority != first.priority {
        (
            format!("`{name}` and `{}` share time slices but not a priority", first.name),
            "give the group one priority",
        )
    } else if settings.options.withhold_tcb.iter().any(|pattern| pattern.matches(name)) {
        (
            format!("the server cannot give `{name}` its slices without its TCB"),
            "drop --withhold-tcb for it",
        )
    } else if pd.passive {
        (
            format!("`{name}` is passive, so it has no time of its own to slice"),
            "leave it out of the group",
        )
    } else {
        return Ok(());
    };
    Err(pd.error(cause, fix))
}

/// A member runs one above its priority in its slice. A PD at the one would starve, and a PD at the
/// other would preempt holders, unseen by the server.
fn check_outsider(outsider: &Pd, member: &Pd) -> Result<(), Error> {
    let taken = member.priority..=member.priority.saturating_add(1);
    if outsider.cpu != member.cpu
        || outsider.domain != member.domain
        || !taken.contains(&outsider.priority)
    {
        return Ok(());
    }
    Err(outsider.error(
        format!("`{}` is at a priority that the group of `{}` needs", outsider.name, member.name),
        format!("move it out of {} to {}, or add it to the group", taken.start(), taken.end()),
    ))
}
