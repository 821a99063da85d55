"""What calls the simulator, and reads its result."""
