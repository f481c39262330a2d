"""The log barrier of `newton`: its walls, its start and the schedule of mu."""
