"""Print the JSON schema of a campaign file, which is kept as `config/campaign.schema.json`."""

import json

from mlcf.config.keys import Campaign

print(json.dumps(Campaign.model_json_schema(), indent=1, ensure_ascii=False))
