"""The work behind each public function: where the other folders are put together."""
