//! One server's own PD: its name, priority, core and clock.

use super::clients::Client;
use super::counter::Counter;
use super::system::MAX_PRIORITY;
use super::{Budget, Error, Settings};

const NAME: &str = "futex_server";

pub struct Server<'a> {
    /// Which it is, if there are several.
    pub number: Option<usize>,
    pub priority: u8,
    pub cpu: u8,
    pub budget: Option<Budget>,
    pub domain: Option<&'a str>,
    pub config_address: u64,
    /// Whether the clock is the CPU's counter.
    pub reads_counter: bool,
    /// The page that gives that counter's frequency, if it needs one, and where the server maps it.
    pub counter: Option<(Counter, u64)>,
}

impl<'a> Server<'a> {
    /// The server of `clients`, which are in order of priority.
    pub fn new(
        settings: &Settings,
        clients: &[Client<'a>],
        config_address: u64,
        counter: Option<(Counter, u64)>,
    ) -> Result<Self, Error> {
        Ok(Self {
            number: None,
            priority: priority(clients, settings)?,
            cpu: if settings.split { clients[0].pd.cpu } else { settings.options.server_cpu },
            budget: settings.options.server_budget,
            domain: shared_domain(clients)?,
            config_address,
            reads_counter: settings.boards.counter_clock.is_some(),
            counter,
        })
    }

    pub fn name(&self) -> String {
        format!("{NAME}{}", self.suffix())
    }

    /// What keeps its names apart from the other servers'.
    pub fn suffix(&self) -> String {
        self.number.map_or(String::new(), |number| number.to_string())
    }
}

fn priority(clients: &[Client], settings: &Settings) -> Result<u8, Error> {
    let top = clients.iter().max_by_key(|client| client.top_priority());
    let top = top.expect("every region has a client");
    let (name, limit) = (top.pd.name, top.top_priority());
    match settings.options.server_priority {
        _ if limit >= MAX_PRIORITY => Err(top.pd.error(
            format!("no free priority for the server above `{name}`, which can run at {limit}"),
            format!("keep every client's priority and limit below {MAX_PRIORITY}"),
        )),
        Some(priority) if priority <= limit => Err(top.pd.error(
            format!("the server, at {priority}, is not above `{name}`, which can run at {limit}"),
            format!("use --server-priority {} or more", limit + 1),
        )),
        chosen => Ok(chosen.unwrap_or(limit + 1)),
    }
}

/// Priorities mean nothing between scheduling domains, and the server runs in only one.
fn shared_domain<'a>(clients: &[Client<'a>]) -> Result<Option<&'a str>, Error> {
    let Some(first) = clients.first().map(|client| client.pd) else { return Ok(None) };
    match clients.iter().map(|client| client.pd).find(|pd| pd.domain != first.domain) {
        None => Ok(first.domain),
        Some(other) => Err(other.error(
            format!("`{}` and `{}` are in different scheduling domains", other.name, first.name),
            "put every client in one domain, or leave some out with --exclude; clients that share \
             nothing can have a server each with --split",
        )),
    }
}
