"""The gateway daemon: CAP feeds in, signed packets out."""
