//! One URL for both psql and sqlx that leaves nothing to the user's `PG*` variables.

use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

pub const USER: &str = "sentra";
/// Only names the socket file: the server does not listen on TCP.
pub const PORT: u16 = 5432;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
/// The default search path, spelled out so that it wins over one in `PGOPTIONS`.
const FOR_BOTH: &str = "sslmode=disable&options=-csearch_path%3D%22%24user%22%2Cpublic";
/// sqlx would reject or warn of these, but stops reading at `#`. To libpq that sign is just the
/// end of the value before it.
const FOR_LIBPQ: &str = "application_name=sentra#&hostaddr=&requirepeer=\
                         &gssencmode=disable&channel_binding=disable&target_session_attrs=any";

pub fn for_socket_in(folder: &Path) -> String {
    let host = percent_encode(folder.as_os_str().as_encoded_bytes(), ESCAPED);
    format!("postgres://{USER}@{host}:{PORT}/postgres?{FOR_BOTH}&{FOR_LIBPQ}")
}
