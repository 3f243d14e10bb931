//! A bounded queue from a mutex and two condition variables.

use microkit_futex::{Condvar, Mutex, shared};
use zerocopy::FromBytes;

const CAPACITY: usize = 4;

#[derive(FromBytes)]
#[repr(C)]
struct Ring {
    items: [u32; CAPACITY],
    first: usize,
    length: usize,
}

shared! {
    pub struct Queue {
        ring: Mutex<Ring>,
        has_room: Condvar,
        has_items: Condvar,
    }
}

impl Queue {
    pub fn push(&self, item: u32) {
        let ring = self.ring.lock().unwrap();
        let mut ring = self.has_room.wait_while(ring, |ring| ring.length == CAPACITY).unwrap();
        let end = (ring.first + ring.length) % CAPACITY;
        ring.items[end] = item;
        ring.length += 1;
        self.has_items.notify_one();
    }

    pub fn pop(&self) -> u32 {
        let ring = self.ring.lock().unwrap();
        let mut ring = self.has_items.wait_while(ring, |ring| ring.length == 0).unwrap();
        let item = ring.items[ring.first];
        ring.first = (ring.first + 1) % CAPACITY;
        ring.length -= 1;
        self.has_room.notify_one();
        item
    }
}
