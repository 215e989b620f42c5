"""What the service costs on this machine, beside a plain scipy pipeline."""
