"""One plant on many hosts, over NATS.

Each host has a map and a link process. At the centre the link plays every remote DEVIL in its window and every remote
console in its slot. On any other host it plays CARON. A host speaks only to the centre, in a *session*: one ordered
stream each way, which sends again what NATS loses. The centre broadcasts every changed record once.

No command starts late, whatever is buffered where and whatever the clocks say. With T for the ALIVE time-out:

- A crate's DEVIL starts a command only within CARON's term and lease. The lease is counted from a moment that the
  crate itself stamped, so a delay can only shorten it. Before the centre passes a lease on it notes it as *lent*, and
  CARON tells no sender of an unknown outcome until that has run out or been given back.
- A desk's console holds its slot at the centre on a lease too, until T after the last of the centre's stamps that the
  desk has echoed. Then CARON takes it for dead, and within T/2 more each DEVIL has heard so or lost its own lease. The
  desk echoes a stamp only after it has made its consoles wait 1.95 T from that moment, so they give up later still.
- A session that has been silent for 0.9 T is over, and nothing of it counts in the next.

A STOP from a crate's console for that crate's own element needs no CARON: see `direct_stops`.

Only `connection` knows NATS and only `process` and `errands` know asyncio. The rest takes the time as an argument.
"""
