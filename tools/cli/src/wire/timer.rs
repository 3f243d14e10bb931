//! The server's source of time: the user's driver, or ours.

use std::ops::RangeInclusive;

use super::clients::Client;
use super::counter::Counter;
use super::patterns::select;
use super::server_pd::Server;
use super::system::{MAX_PRIORITY, PAGE, Pd, System, overlap};
use super::xml::{Element, MAX_CHANNEL};
use super::{Error, Pattern, SdkBoard, Settings, images};

pub const NAME: &str = "futex_timer";
pub const TICK_NAME: &str = "futex_tick";
/// The image of both.
pub const IMAGE: &str = "microkit_futex_timer.elf";
pub const REGISTERS_SYMBOL: &str = "microkit_futex_timer_registers";
pub const COUNTER_SYMBOL: &str = "microkit_futex_timer_counter";
/// The page of the tick's alarm, in the timer and in the tick.
pub const ALARM_SYMBOLS: [&str; 2] = ["microkit_futex_timer_alarm", "microkit_futex_tick_alarm"];
/// Where the device's registers or the tick's alarm are mapped.
pub const ALARM_ADDRESS: u64 = 0x10_0000_0000;
pub const COUNTER_ADDRESS: u64 = ALARM_ADDRESS + 2 * PAGE;
/// The id of the device's interrupt, or of both ends of the channel to the tick.
pub const ALARM_ID: u8 = 0;
const FIRST_CHANNEL: u8 = 1;

/// The periods of a tick, in microseconds. The kernel refuses a very short budget.
pub const TICKS: RangeInclusive<u32> = 100..=1_000_000;
const DEFAULT_TICK: u32 = 500;

pub struct Timer<'a> {
    pub name: &'a str,
    pub priority: u8,
    domain: Option<&'a str>,
    /// Its id for the channel to the server.
    pub channel: u8,
    /// What it is, if we add it. Only the first server's plan says so.
    pub added: Option<AddedTimer>,
    /// Why the user's driver may not work.
    pub notes: Vec<String>,
}

/// Our own timer.
#[derive(Clone, Copy)]
pub struct AddedTimer {
    pub board: SdkBoard,
    pub alarm: Alarm,
}

/// What wakes our timer.
#[derive(Clone, Copy)]
pub enum Alarm {
    Device(Device),
    /// A second PD, with this period in microseconds.
    Tick(u32),
}

impl AddedTimer {
    /// The timer that the options ask for.
    pub fn chosen(settings: &Settings) -> Option<Self> {
        let board = settings.boards.timer?;
        let alarm = match (settings.boards.tick, board.number("timer_irq")) {
            (None, Some(irq)) => Alarm::Device(Device {
                interrupt: (board.number("timer_vector"))
                    .map_or(Interrupt::Line(irq), |vector| Interrupt::IoApic { pin: irq, vector }),
                registers: board.number("timer_registers"),
            }),
            (period, _) => Alarm::Tick(period.unwrap_or(DEFAULT_TICK)),
        };
        Some(Self { board, alarm })
    }

    /// The names of its PDs.
    pub fn pds(self) -> &'static [&'static str] {
        match self.alarm {
            Alarm::Device(_) => &[NAME],
            Alarm::Tick(_) => &[NAME, TICK_NAME],
        }
    }

    /// The page that gives it the frequency of the CPU's counter.
    pub fn counter(self) -> Option<Counter> {
        Counter::of(self.board)
    }
}

#[derive(Clone, Copy)]
pub struct Device {
    pub interrupt: Interrupt,
    /// The physical address of its page of registers.
    pub registers: Option<u64>,
}

#[derive(Clone, Copy)]
pub enum Interrupt {
    Line(u64),
    /// Edge-triggered, on the first IOAPIC.
    IoApic {
        pin: u64,
        vector: u64,
    },
}

/// A channel to the one timer for each of `servers`, of which the first is the highest. There are none
/// if the system has no timer. `clients` are those of all the servers.
pub fn connect<'a>(
    system: &'a System,
    settings: &Settings,
    servers: &[&Server<'a>],
    clients: &[&Client],
) -> Result<Vec<Timer<'a>>, Error> {
    let (priority, domain) = (servers[0].priority, servers[0].domain);
    let mut timers = match (&settings.options.timer, AddedTimer::chosen(settings)) {
        (Some(pattern), _) => users_timer(system, settings, pattern, clients, servers)?,
        (None, Some(added)) => {
            check_added(system, added, clients, priority)?;
            let channels = (FIRST_CHANNEL..).take(servers.len());
            let timer = |channel| Timer {
                name: NAME,
                priority: priority + 1,
                domain,
                channel,
                added: Some(added).filter(|_| channel == FIRST_CHANNEL),
                notes: Vec::new(),
            };
            channels.map(timer).collect()
        }
        (None, None) => Vec::new(),
    };
    for (timer, server) in timers.iter_mut().zip(servers) {
        if server.domain != timer.domain {
            timer.notes.push(format!(
                "the timer {} is in another scheduling domain, so each timed call here holds up \
                 this server for several rounds of the domain schedule",
                timer.name
            ));
        } else if server.priority < priority {
            timer.notes.push(format!(
                "timed calls here run the timer at priority {}, where they delay other groups",
                timer.priority
            ));
        }
    }
    Ok(timers)
}

fn users_timer<'a>(
    system: &'a System,
    settings: &Settings,
    pattern: &Pattern,
    clients: &[&Client],
    servers: &[&Server],
) -> Result<Vec<Timer<'a>>, Error> {
    let server_priority = servers[0].priority;
    let found = select(system, "--timer", pattern, &system.pds.iter().collect::<Vec<_>>(), "PD")?;
    let [pd] = found[..] else {
        let cause = format!("--timer: `{pattern}` matches {} PDs", found.len());
        return Err(system.root.error(cause, "name one driver"));
    };
    let Pd { name, priority, .. } = *pd;
    if clients.iter().any(|client| client.pd.name == name) {
        let cause = format!("the timer `{name}` is a client, and could block the server");
        return Err(pd.error(cause, format!("add --exclude {name}, and supervise with another PD")));
    }
    if priority <= server_priority {
        return Err(pd.error(
            format!("the timer `{name}`, at {priority}, is not above the server, which calls it"),
            format!("raise it above {server_priority}, or lower the server and its clients"),
        ));
    }
    if clients.iter().all(|client| client.pd.domain != pd.domain) {
        let cause = format!("the timer `{name}` is not in the clients' scheduling domain");
        return Err(pd.error(cause, "move it there, since the server waits for its answers"));
    }
    let mut timers: Vec<Timer> = Vec::new();
    for server in servers {
        let mut notes = Vec::new();
        if images::lacks_protected(pd, &settings.options.search_paths) {
            notes.push(format!(
                "the timer {name} defines no `protected`, so it will crash at the server's first \
                 call: name a driver that speaks sDDF's timer protocol"
            ));
        }
        if pd.passive && pd.cpu != server.cpu {
            notes.push(format!(
                "the timer {name} is passive, so it is set on the server's core, {}, but has its \
                 interrupt on core {}; a per-core timer such as ARM's would never fire (see \
                 --server-cpu)",
                server.cpu, pd.cpu
            ));
        }
        // From the bottom, since a driver may keep its timeouts in a short table by channel.
        let channel = pd.free_id(timers.last().map_or(0, |it| it.channel + 1)..=MAX_CHANNEL)?;
        timers.push(Timer { name, priority, domain: pd.domain, channel, added: None, notes });
    }
    Ok(timers)
}

fn check_added(
    system: &System,
    AddedTimer { board, alarm }: AddedTimer,
    clients: &[&Client],
    server_priority: u8,
) -> Result<(), Error> {
    let expected = board.alike().architecture();
    for Client { pd, architecture, .. } in clients {
        if let Some(found) = architecture.filter(|&found| found != expected) {
            let cause = format!(
                "--add-timer {board} is for {expected}, but `{}` is built for {found}",
                pd.name
            );
            return Err(pd.error(cause, "name the board that you build for, or use --timer PD"));
        }
    }
    if let Alarm::Device(device) = alarm {
        check_is_free(system, device)?;
    }
    if server_priority >= MAX_PRIORITY {
        return Err(system.root.error(
            format!("no free priority for the timer above the server's {server_priority}"),
            format!("keep the server below {MAX_PRIORITY}, and its clients below that"),
        ));
    }
    Ok(())
}

fn check_is_free(system: &System, Device { interrupt, registers }: Device) -> Result<(), Error> {
    const SHARE_IT: &str = "replace --add-timer with --timer PD, naming the driver that you have; \
                            or add --tick, which needs no device";
    for pd in &system.pds {
        for irq in pd.element.children("irq") {
            if interrupt.clashes_with(&irq)? {
                let cause = format!("`{}` already has the timer's interrupt", pd.name);
                return Err(irq.error(cause, SHARE_IT));
            }
        }
    }
    for (name, region) in &system.regions {
        if let (Some(ours), Some(theirs)) = (registers, region.physical_address)
            && let end = theirs.saturating_add(region.size.unwrap_or(PAGE))
            && overlap(&(ours..ours + PAGE), &(theirs..end))
        {
            let cause = format!("`{name}` already covers the timer's registers at {ours:#x}");
            return Err(Error::new(region.line, cause, SHARE_IT));
        }
    }
    Ok(())
}

impl Interrupt {
    fn clashes_with(self, irq: &Element) -> Result<bool, Error> {
        Ok(match self {
            Self::Line(number) => irq.number("irq")? == Some(number),
            Self::IoApic { pin, vector } => {
                irq.number("vector")? == Some(vector)
                    || (irq.number("pin")? == Some(pin) && irq.number("ioapic")?.unwrap_or(0) == 0)
            }
        })
    }
}
