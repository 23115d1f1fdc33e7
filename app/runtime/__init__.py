"""What the dashboard needs of its server: threads, access, and patches to Panel."""
