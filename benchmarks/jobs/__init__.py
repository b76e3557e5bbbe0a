"""What each kind of job costs a worker."""
