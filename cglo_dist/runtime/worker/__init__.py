"""The worker: it calls the simulator, reads its result, and watches what it does."""
