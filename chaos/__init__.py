"""Trials of DANTE's promises: the fault campaign, the soak, the fuzzer and the sanitizers. See docs/reliability.md."""
