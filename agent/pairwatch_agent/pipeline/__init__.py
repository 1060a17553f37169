"""From decoded records to a monitor's rows: filter, group, join and feed."""
