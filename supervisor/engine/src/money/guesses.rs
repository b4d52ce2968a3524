//! Warning of costs that rest on a guessed price.

use sentra_input::config;
use sentra_shared::error::{Error, Result};
use sentra_shared::prices::Prices;
use sentra_shared::text::one_line;
use sentra_store::Store;

const NAMED: usize = 3;

/// `None` if the ledger has a price for every model.
pub async fn warning(store: &Store, prices: &Prices) -> Result<Option<Error>> {
    let models = store.guessed_models(prices).await?;
    let mut named: Vec<_> = (models.iter().take(NAMED))
        .map(|model| format!("{} as {}", one_line(model, 100), prices.stand_in(model)))
        .collect();
    named.extend((models.len() > NAMED).then(|| format!("and {} more", models.len() - NAMED)));
    Ok((!models.is_empty()).then(|| {
        Error::input(format!("a price is a guess, so costs and caps count {}", named.join(", ")))
            .hint(format!("Add its rates under [prices] in {}.", config::PATH))
    }))
}
