"""Ray: the cluster, and work on its tasks, actors, Data, Train and Tune."""
