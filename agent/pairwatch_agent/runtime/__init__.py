"""What a single agent and a replica share: the loop, tasks, resets, groups and views."""
