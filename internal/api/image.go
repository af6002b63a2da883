package api

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
)

// pieceBytes is the most that a lost pass can waste.
const pieceBytes = 256 << 10

// Piece is part of an image archive. ID is the whole archive's SHA-256.
type Piece struct {
	ID     string `json:"id"`
	Size   int64  `json:"size"`
	Offset int64  `json:"offset"`
	Data   []byte `json:"data,omitempty"`
}

// PushImage uploads an image archive, going on from wherever an earlier push stopped. It calls
// progress first with what the daemon already had, and then after each piece.
func (c Client) PushImage(ctx context.Context, path string, progress func(sent, size int64)) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	hash := sha256.New()
	size, err := io.Copy(hash, f)
	if err != nil {
		return err
	}
	piece := Piece{ID: hex.EncodeToString(hash.Sum(nil)), Size: size}
	if piece.Offset, err = call[int64](ctx, c, MethodImageOffset, piece); err != nil {
		return err
	}
	buffer := make([]byte, pieceBytes)
	for progress(piece.Offset, size); piece.Offset < size; progress(piece.Offset, size) {
		piece.Data = buffer[:min(pieceBytes, size-piece.Offset)]
		if _, err := f.ReadAt(piece.Data, piece.Offset); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		next, err := call[int64](ctx, c, MethodImagePiece, piece)
		if err != nil {
			return err
		}
		piece.Offset = max(next, 0)
	}
	return nil
}

// Upload is an image archive on a satellite, whole or not.
type Upload struct {
	ID     string `json:"id"`
	Size   int64  `json:"size"`
	Stored int64  `json:"stored"`
	// Digest is that of the image in it, once all has arrived.
	Digest string `json:"digest,omitempty"`
}

// Uploads returns the archives that the daemon holds, the latest first.
func (c Client) Uploads(ctx context.Context) ([]Upload, error) {
	return call[[]Upload](ctx, c, MethodImageList, struct{}{})
}

// DeleteUpload deletes an archive. An image that was loaded from it stays.
func (c Client) DeleteUpload(ctx context.Context, id string) error {
	_, err := call[struct{}](ctx, c, MethodImageDelete, Upload{ID: id})
	return err
}
