//! Two producers queue block numbers. Two consumers have a storage server write each block, and read
//! it back. An observer joins all four without blocking, and serves the producers' notifications
//! meanwhile.

#![no_std]

mod queue;

use core::task::Poll;

use microkit_futex::asynchronous::{self, Pending};
use microkit_futex::{
    Ending, Once, Peer, RwLock, Semaphore, Timeout, diagnostics, exit, region, shared,
};
use pd::{Program, println};
use queue::Queue;

const WORKERS: [&str; 4] = ["producer0", "producer1", "consumer0", "consumer1"];
const BLOCKS: u32 = 128;
/// How many blocks each producer queues, and each consumer takes.
const SHARE: u32 = BLOCKS / 2;
const BLOCKS_PER_CHECKPOINT: u32 = 16;
const BLANK: u32 = u32::MAX;

/// A producer's channel. The observer's end has the producer's number.
const OBSERVER: u8 = 0;
/// A consumer's channel.
const STORAGE: u8 = 0;

shared! {
    struct Pipeline {
        jobs: Queue,
        disk: RwLock<[u32; BLOCKS as usize]>,
        formatted: Once,
        checkpoint_seen: [Semaphore; 2],
    }
}

fn pipeline() -> &'static Pipeline {
    region("pipeline").unwrap()
}

fn contents_of(block: u32) -> u32 {
    block * block + 7
}

struct Producer;

impl Program for Producer {
    fn init() -> Self {
        let first = pd::number() as u32 * SHARE;
        for block in first..first + SHARE {
            pipeline().jobs.push(block);
            if block.is_multiple_of(BLOCKS_PER_CHECKPOINT) {
                // An observer that blocked in its joins would never answer.
                pd::notify(OBSERVER);
                pipeline().checkpoint_seen[pd::number()].acquire().unwrap();
            }
        }
        exit((first..first + SHARE).sum::<u32>() as i32)
    }
}

struct Consumer;

impl Program for Consumer {
    fn init() -> Self {
        let Pipeline { jobs, disk, formatted, .. } = pipeline();
        let mut sum = 0;
        for _ in 0..SHARE {
            let block = jobs.pop();
            // A second formatting would wipe blocks that the observer expects to find.
            formatted.call_once(|| disk.write().unwrap().fill(BLANK)).unwrap();
            let old = pd::call(STORAGE, block.into(), contents_of(block).into());
            assert_eq!(old, BLANK.into(), "block {block} was not blank");
            assert_eq!(disk.read().unwrap()[block as usize], contents_of(block));
            sum += block;
        }
        exit(sum as i32)
    }
}

struct Storage;

impl Program for Storage {
    fn init() -> Self {
        Self
    }

    /// Writes a block and returns what it held. If this has to wait for a reader, calls stay queued.
    fn protected(&mut self, _channel: u8, block: u64, contents: u64) -> u64 {
        let mut disk = pipeline().disk.write().unwrap();
        core::mem::replace(&mut disk[block as usize], contents as u32).into()
    }
}

struct Observer {
    joins: [Pending<'static, Ending>; WORKERS.len()],
    /// Each worker's exit code, which is the sum of the block numbers that it handled.
    sums: [Option<i32>; WORKERS.len()],
    checkpoints: u32,
}

impl Program for Observer {
    fn init() -> Self {
        let joins = WORKERS.map(|name| Peer::named(name).unwrap().join_async(Timeout::NEVER));
        let mut observer = Self { joins, sums: [None; WORKERS.len()], checkpoints: 0 };
        observer.check_joins();
        observer
    }

    fn notified(&mut self, channel: u8) {
        if asynchronous::notified(channel) {
            self.check_joins();
        } else {
            self.checkpoints += 1;
            pipeline().checkpoint_seen[usize::from(channel)].release(1).unwrap();
        }
    }
}

impl Observer {
    fn check_joins(&mut self) {
        for (worker, name) in WORKERS.into_iter().enumerate() {
            if self.sums[worker].is_none()
                && let Poll::Ready(ending) = self.joins[worker].check()
            {
                let Ok(Ending::Exited(sum)) = ending else { panic!("{name}: {ending:?}") };
                println!("{name} exited: its block numbers add up to {sum}");
                self.sums[worker] = Some(sum);
                if let [Some(a), Some(b), Some(c), Some(d)] = self.sums {
                    self.report(a + b, c + d);
                }
            }
        }
    }

    fn report(&self, produced: i32, consumed: i32) {
        let disk = pipeline().disk.read().unwrap();
        let right = (0..BLOCKS).filter(|&block| disk[block as usize] == contents_of(block)).count();
        println!("{right} of {BLOCKS} blocks are right");
        println!("the observer served {} notifications while it waited", self.checkpoints);

        assert_eq!(right, BLOCKS as usize);
        assert_eq!(produced, consumed);
        assert_eq!(self.checkpoints, BLOCKS / BLOCKS_PER_CHECKPOINT);
        diagnostics::print_trace();
        println!("ok examples::pipeline");
        pd::pass();
    }
}

pd::programs! { producer: Producer, consumer: Consumer, storage: Storage, observer: Observer }
