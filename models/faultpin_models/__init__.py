"""Work done ahead of time: training and meter placement. Its interface is the command line."""
