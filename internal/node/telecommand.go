package node

func (n *node) serveTelecommand() error { return nil }
