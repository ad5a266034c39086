"""A station's side of the network: frames and status (`publisher`), commands (`remote`) and soft bits."""
