"""Small simulators of the kinds that users have, each with a sound setting in a generous box."""
