package api

// A telecommand is one of these bytes and its body. The answer is JSON, or empty.
const (
	// TelecommandApply is followed by a file as planio.Pack leaves it. The answer is a Receipt.
	TelecommandApply = 'A'
	// TelecommandAsk is followed by the ticket of the last file accepted by telecommand. The
	// answer is every satellite's Answer to it.
	TelecommandAsk = 'Q'
)
