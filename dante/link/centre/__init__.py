"""The centre's side of the link.

side            lets hosts join, runs their sessions, and broadcasts what changes
remote_host     the centre's view of one desk or crate
devil_proxy     acts as a crate's DEVIL in that DEVIL's window, and lends it CARON's lease
console_proxy   acts as a remote console in that console's slot
requests        answers logins, resets and other requests of remote hosts
query_worker    a second process, which answers the requests about the store and the datasets
"""
