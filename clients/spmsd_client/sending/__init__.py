"""What the Publisher and the feeder share: their sockets, and the stores from which they resend."""
