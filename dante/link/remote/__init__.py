"""The side of the link that runs on a desk or a crate, where it acts as CARON.

side             joins the centre, runs the session, and mirrors the rest of the plant
local_console    carries the messages of one console on this host
local_consoles   keeps the term and the beat by which those consoles decide to wait or to give up
local_devil      carries the messages of one DEVIL on this crate, and publishes its window
direct_stops     serves STOP on a crate that is cut off
stop_journal     keeps those STOPs until CARON has logged them
requests         takes requests for the centre, and passes the centre's orders to the supervisor
"""
