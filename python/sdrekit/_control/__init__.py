"""The controller and the observer, for a user's own loop."""
