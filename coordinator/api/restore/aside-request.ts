import type { DatabaseRecord } from "../../../common/plan/records.ts";
import { RESTORE_HEADER, restoreNamed } from "../../../common/plan/restores.ts";
import { forbidden, isAdministrator } from "../../auth/permissions.ts";
import { ApiRequest } from "../../http/request.ts";

/** A request that names a restore in its header. To its route, the database is what that restore has aside. */
export class AsideRequest extends ApiRequest {
  override get database(): DatabaseRecord {
    if (!isAdministrator(this.caller)) throw forbidden(`an administrator, for ${RESTORE_HEADER}`);
    return restoreNamed(this.plan, super.database, String(this.headers[RESTORE_HEADER]));
  }
}
