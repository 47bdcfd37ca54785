"""An experiment over a grid of its keys, on local workers or a cluster, resumed where it stopped."""
